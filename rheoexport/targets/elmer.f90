
! The law in Elmer. The lines for a Material section are in the two .sif files beside this one.
module ${prefix}_elmer
  use DefUtils
  use MaterialModels, only: SecondInvariant
  use ${prefix}_module
  implicit none
  private
  public :: viscosity_at, viscosity_in_element

  character(*), parameter :: caller = '${prefix}'
  ! Elmer's units of stress and time, in Pa and s.
  real(dp), parameter :: stress_unit = ${stress_unit}, time_unit = ${time_unit}
  logical, parameter :: in_si = ${in_si}, in_celsius = ${in_celsius}
  real(dp), parameter :: zero_celsius = 273.15_dp
  logical :: warned(${inputs}) = .false.

contains

  ! The viscosity at one point of an element, in Elmer's units.
  function viscosity_at(element, nodes, basis, velocity, gradient) result(viscosity)
    type(Element_t), pointer :: element
    type(Nodes_t) :: nodes
    real(dp) :: basis(:), velocity(3), gradient(3, 3), viscosity
    type(ValueList_t), pointer :: material
    real(dp) :: metric(3, 3), root, symbols(3, 3, 3), slopes(3, 3, 3, 3)
    real(dp) :: rate, enhancement, psi, stress, tangent, potential, x(${inputs})
    integer :: n

    material => GetMaterial(element)
    n = element % type % NumberOfNodes
    call check_system_of_units(element, material)
    call check_keywords(material)
    call CoordinateSystemInfo(metric, root, symbols, slopes, sum(basis(:n) * nodes % x(:n)), &
      sum(basis(:n) * nodes % y(:n)), sum(basis(:n) * nodes % z(:n)))
    rate = sqrt(SecondInvariant(velocity, gradient, metric, symbols) / 8)
    rate = max(rate, keyword('Critical Shear Rate', 0.0_dp))
    enhancement = keyword('Glen Enhancement Factor', 1.0_dp)
    x(1) = rate / time_unit / enhancement
${parameters}
    call ${prefix}_evaluate(${arguments}, psi, viscosity, stress, tangent, potential)
    viscosity = viscosity / enhancement / (stress_unit * time_unit)
    if (.not. (viscosity > 0 .and. viscosity < huge(rate))) then
      write (Message, '(a, *(es11.3))') 'The law has no viscosity at these inputs, in SI:', x
      call Fatal(caller, Message)
    end if

  contains

    real(dp) function keyword(name, otherwise)
      character(*) :: name
      real(dp) :: otherwise, nodal(n)
      logical :: found
      nodal = ListGetReal(material, name, n, element % NodeIndexes, found)
      keyword = merge(sum(basis(:n) * nodal), otherwise, found)
    end function keyword

    ! A parameter: from the material's keyword, or else from the field of its name.
    real(dp) function given(name, spaced)
      character(*) :: name, spaced
      real(dp) :: nodal(size(basis) + n)
      logical :: found
      if (ListCheckPresent(material, 'Flow Law ' // name)) then
        given = keyword('Flow Law ' // name, 0.0_dp)
        return
      end if
      call GetScalarLocalSolution(nodal, name, element, Found=found)
      if (.not. found) call GetScalarLocalSolution(nodal, spaced, element, Found=found)
      if (.not. found) call Fatal(caller, 'There is no field "' // name // '". In the Material, ' &
        // 'write: Flow Law ' // name // ' = Equals YOUR_FIELD, or = Real YOUR_NUMBER')
      given = sum(basis(:n) * nodal(:n))
    end function given

    ! In K. The keywords of Elmer's own Glen's law are in Celsius, and end at the melting point.
    real(dp) function temperature(input)
      integer :: input
      character(*), parameter :: by_field = 'Temperature Field Variable'
      real(dp) :: values(3), nodal(size(basis) + n)
      logical :: found(3)

      found = [ListCheckPresent(material, 'Relative Temperature'), &
        ListCheckPresent(material, 'Constant Temperature'), ListCheckPresent(material, by_field)]
      if (ListCheckPresent(material, 'Flow Law temperature') .or. .not. any(found)) then
        temperature = kelvin('temperature', input, given('temperature', 'temperature'), in_celsius)
        return
      end if
      values = [keyword('Relative Temperature', 0.0_dp), keyword('Constant Temperature', 0.0_dp), 0.0_dp]
      if (found(3) .and. .not. found(2)) then
        call GetScalarLocalSolution(nodal, GetString(material, by_field), element, Found=found(3))
        if (.not. found(3)) call Fatal(caller, 'There is no field "' // GetString(material, by_field) &
          // '". Correct the ' // by_field)
        values(2) = sum(basis(:n) * nodal(:n))
        found(2) = .true.
      end if
      ! IncompressibleNSVec's own law reads the first of these, and FlowSolve's the second.
      if (all(found(:2)) .and. abs(values(1) - values(2)) > 1.0e-6_dp) call Fatal(caller, &
        'Relative Temperature differs from Constant Temperature or ' // by_field // '. Keep one')
      temperature = merge(values(1), values(2), found(1))
      if (temperature > 100 .or. ${prefix}_ranges(1, input) > zero_celsius) then
        call refuse('temperature', temperature, 'The keywords of Glen''s law are for ice, in ' &
          // 'Celsius. Otherwise write: Flow Law temperature = Equals YOUR_FIELD')
      end if
      temperature = kelvin('temperature', input, min(temperature, 0.0_dp), .true.)
    end function temperature
  end function viscosity_at

  ! IncompressibleNSVec gives only the place, so the velocity's gradient is found here.
  function viscosity_in_element(model, node, place) result(viscosity)
    type(Model_t) :: model
    integer :: node  ! 0 at an integration point
    real(dp) :: place(3), viscosity
    type(Element_t), pointer :: element
    type(Variable_t), pointer :: flow
    type(Nodes_t), save :: nodes, scaled
    !$$omp threadprivate(nodes, scaled)
    real(dp), allocatable :: basis(:), slopes(:, :), nodal(:, :)
    real(dp) :: u, v, w, extent, determinant, velocity(3), gradient(3, 3)
    integer :: n, dofs, dimensions
    logical :: sound

    element => GetCurrentElement()
    if (ListCheckPresent(GetMaterial(element), 'Viscosity Model')) call Fatal(caller, &
      'Remove the Viscosity Model from the Material. It would replace or scale this law.')
    flow => VariableGet(model % Mesh % Variables, 'Flow Solution')
    if (.not. associated(flow)) flow => model % Solver % Variable
    if (node > 0 .and. associated(flow % Solver, model % Solver)) call Fatal(caller, &
      'This viscosity needs "Viscosity At IP". For FlowSolve, include the -flowsolve.sif file.')
    dimensions = CoordinateSystemDimension()
    if (flow % DOFs /= dimensions + 1) call Fatal(caller, 'There is no Flow Solution.')
    n = element % type % NumberOfNodes
    call GetElementNodes(nodes, element, flow % Solver)

    ! Elmer's search has an absolute tolerance, so it is given an element of size one.
    call GetElementNodes(scaled, element, flow % Solver)
    extent = ElementDiameter(element, nodes, UseLongEdge=.true.)
    scaled % x = (nodes % x - place(1)) / extent
    scaled % y = (nodes % y - place(2)) / extent
    scaled % z = (nodes % z - place(3)) / extent
    call GlobalToLocal(u, v, w, 0.0_dp, 0.0_dp, 0.0_dp, element, scaled)
    if (isActivePElement(element, flow % Solver)) then
      call ConvertToPReference(element % type % ElementCode, u, v, w)
    end if

    dofs = GetElementNOFDOFs(element, flow % Solver)
    allocate (basis(dofs + element % BDOFs), slopes(dofs + element % BDOFs, 3))
    allocate (nodal(dimensions + 1, dofs))
    sound = ElementInfo(element, nodes, u, v, w, determinant, basis, slopes, USolver=flow % Solver)
    sound = sound .and. abs(sum(basis(:n) * scaled % x(:n))) + abs(sum(basis(:n) * scaled % y(:n))) &
      + abs(sum(basis(:n) * scaled % z(:n))) < 1.0e-4_dp
    if (.not. sound) call Fatal(caller, 'A point of the viscosity was not found in its element.')
    call GetVectorLocalSolution(nodal, UElement=element, UVariable=flow)
    velocity = 0
    gradient = 0
    velocity(:dimensions) = matmul(nodal(:dimensions, :), basis(:dofs))
    gradient(:dimensions, :) = matmul(nodal(:dimensions, :), slopes(:dofs, :))
    viscosity = viscosity_at(element, nodes, basis, velocity, gradient)
  end function viscosity_in_element

  ! These change Elmer's own Glen's law, and this law cannot follow them.
  subroutine check_keywords(material)
    type(ValueList_t), pointer :: material
    logical :: found

    if (ListCheckPresent(material, 'Glen Enhancement Factor Function')) call Fatal(caller, &
      'This law cannot call a Glen Enhancement Factor Function. Give Glen Enhancement Factor instead')
    if (ListGetLogical(material, 'Set Arrhenius Factor', found)) call Fatal(caller, &
      'This law has its own rate factor. Remove Set Arrhenius Factor, and scale the law with ' &
      // 'Glen Enhancement Factor')
  end subroutine check_keywords

${checks}
end module ${prefix}_elmer

function ${prefix}_flowsolve(model, element, nodes, n, nd, basis, slopes, unused, velocity, &
    gradient) result(viscosity)
  use Types
  use ${prefix}_elmer
  implicit none
  type(Model_t) :: model
  type(Element_t), pointer :: element
  type(Nodes_t) :: nodes
  integer :: n, nd
  real(dp) :: basis(:), slopes(:, :), unused, velocity(:), gradient(:, :), viscosity
  viscosity = viscosity_at(element, nodes, basis, velocity, gradient)
end function ${prefix}_flowsolve

function ${prefix}_nsvec(model, node, place) result(viscosity)
  use Types
  use ${prefix}_elmer
  implicit none
  type(Model_t) :: model
  integer :: node
  real(dp) :: place(3), viscosity
  viscosity = viscosity_in_element(model, node, place)
end function ${prefix}_nsvec
