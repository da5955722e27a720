#include "viscosityModel.H"

namespace Foam
{

class ${prefix}_model : public viscosityModel
{
    const ${prefix}_viscosity law_;
    volScalarField nu_;

public:

    TypeName("${prefix}");

    ${prefix}_model
    (
        const word& name,
        const dictionary& properties,
        const volVectorField& U,
        const surfaceScalarField& phi
    )
    :
        viscosityModel(name, properties, U, phi),
        law_(U.mesh(), properties),
        nu_(IOobject(name, U.time().timeName(), U.db()), law_(strainRate()))
    {
        nu_.writeOpt() = IOobject::AUTO_WRITE;
    }

    tmp<volScalarField> nu() const override { return nu_; }
    tmp<scalarField> nu(const label patch) const override { return nu_.boundaryField()[patch]; }
    void correct() override { nu_ = law_(strainRate()); }
    bool read(const dictionary& properties) override { return viscosityModel::read(properties); }
};

defineTypeNameAndDebug(${prefix}_model, 0);
addToRunTimeSelectionTable(viscosityModel, ${prefix}_model, dictionary);

}
