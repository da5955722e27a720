#include "strainRateViscosityModel.H"

namespace Foam
{
namespace laminarModels
{
namespace generalisedNewtonianViscosityModels
{

class ${prefix}_model : public strainRateViscosityModel
{
    const ${prefix}_viscosity law_;

public:

    TypeName("${prefix}");

    ${prefix}_model
    (
        const dictionary& properties,
        const Foam::viscosity& viscosity,
        const volVectorField& U
    )
    :
        strainRateViscosityModel(properties, viscosity, U),
        law_(U.mesh(), properties)
    {
        correct();
    }

    using strainRateViscosityModel::nu;

    tmp<volScalarField> nu(const volScalarField&, const volScalarField& shearRate) const override
    {
        return law_(shearRate);
    }

    bool read(const dictionary& properties) override
    {
        return strainRateViscosityModel::read(properties);
    }
};

defineTypeNameAndDebug(${prefix}_model, 0);
addToRunTimeSelectionTable(generalisedNewtonianViscosityModel, ${prefix}_model, dictionary);

}
}
}
