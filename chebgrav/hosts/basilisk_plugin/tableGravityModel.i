%module tableGravityModel

%include "architecture/utilities/bskException.swg"
%default_bsk_exception();

%{
#include "tableGravityModel.h"
%}

%include <std_string.i>
%include <std_shared_ptr.i>
%shared_ptr(GravityModel)
%shared_ptr(TableGravityModel)

// The methods that the model overrides reach Python through Basilisk's own wrapper of the base class.
%import(module="Basilisk.simulation.gravityModel") "simulation/dynamics/_GeneralModuleFiles/gravityModel.h"
%ignore TableGravityModel::initializeParameters;
%ignore TableGravityModel::computeField;
%ignore TableGravityModel::computePotentialEnergy;
%ignore TableGravityModel::info;
%feature("notabstract") TableGravityModel;
%include "tableGravityModel.h"
